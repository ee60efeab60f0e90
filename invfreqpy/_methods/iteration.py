"""What every method yields, and the one loop that runs them."""

import enum
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from .._linalg.arrays import Array, NotFiniteError, energy, norm
from .._models.models import Coefficients, Model
from .._polynomial.problem import LinearFit, Point, Problem

# A change this small, relative to the data, counts as none even if the error is smaller still.
_NEGLIGIBLE_CHANGE = 1e-10

M = TypeVar("M")


class Stop(enum.Enum):
    """Why a run ended."""

    CONVERGED = "converged"
    EXHAUSTED = "ran out of iterations; raise maxiter or tol"
    STALLED = "found no step that lowers the error"
    DIVERGED = "diverged"
    INTERRUPTED = "was stopped by the callback"


class Settings(NamedTuple):
    """The options that reach a method."""

    #: Stop when a full step changes the squared error by less than this fraction of it.
    tol: float
    p: float = 2
    #: For magnitude data, whether the error is that of the logarithm.
    decibels: bool = False


class Iterate(NamedTuple, Generic[M]):
    """A model on the way. A method yields its start first, and `stop` with its last."""

    #: Builds the model, in the problem's units. That can cost more than an iteration.
    model: Callable[[], M]
    #: The error in the method's own norm, relative to the data.
    error: float
    stop: Stop | None = None
    rank: int | None = None


#: What a classical method yields.
Iterates = Iterator[Iterate[Model]]
Method = Callable[[Problem, Settings], Iterates]


class Run(NamedTuple, Generic[M]):
    """The best iterate, every iterate's error, and the last iterate with its reason to stop."""

    best: Iterate[M]
    history: list[float]
    last: Iterate[M]


def run(
    iterates: Iterator[Iterate[M]], maxiter: int, observe: Callable[[Run[M]], object] | None = None
) -> Run[M]:
    """Take at most `maxiter` iterates after the start. `observe` may raise `StopIteration`."""
    best = last = next(iterates)
    history = [last.error]
    while last.stop is None:
        if len(history) > maxiter:
            return Run(best, history, last._replace(stop=Stop.EXHAUSTED))
        try:
            last = next(iterates)
        except NotFiniteError:
            return Run(best, history, last._replace(stop=Stop.DIVERGED))
        history.append(last.error)
        best = last if last.error <= best.error else best
        try:
            if observe:
                observe(Run(best, history, last))
        except StopIteration:
            last = last._replace(stop=Stop.INTERRUPTED)
    return Run(best, history, last)


def iterate_at(
    problem: Problem, point: Point, rank: int, stop: Stop | None = None
) -> Iterate[Model]:
    """Report coefficients."""
    model = Coefficients(point.b, point.a, problem.domain.analog)
    error = math.sqrt(point.cost) / (problem.size_of(problem.y) or 1.0)
    return Iterate(lambda: model, error, stop, rank)


def is_small_change(problem: Problem, change: Array, point: Point, tol: float) -> bool:
    """Whether a change of the output is small beside the error at `point`."""
    floor = (_NEGLIGIBLE_CHANGE * problem.size_of(problem.y)) ** 2
    return energy(problem.weighted(change)) <= tol * point.cost + floor < math.inf


def direct(solver: Callable[[Problem], LinearFit]) -> Method:
    """Make a method of a fit that needs no iteration."""

    def method(problem: Problem, _: Settings) -> Iterates:
        b, a, rank = solver(problem)
        yield iterate_at(problem, problem.at(b, a), rank, Stop.CONVERGED)

    return method


def until_settled(problem: Problem, fits: Iterable[LinearFit], tol: float) -> Iterates:
    """Follow a fixed-point iteration until its output stops changing."""
    previous, first_size = None, 0.0
    for b, a, rank in fits:
        point, stop = problem.at(b, a), None
        first_size = first_size or norm(a)
        if previous is not None and is_small_change(problem, point.output - previous, point, tol):
            # The output also stops changing when a pole runs off to infinity.
            stop = Stop.CONVERGED if norm(a) < 1e6 * first_size else Stop.DIVERGED
        yield iterate_at(problem, point, rank, stop)
        previous = point.output
