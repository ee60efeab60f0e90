function [b, a] = ref_invfreq(analog, is_real, h, w, nb, na, wt, iter, tol, monic)
% REF_INVFREQ  Dense reference for invfreqz and invfreqs. Empty iter: the direct fit.
h = h(:); w = w(:);
if isempty(wt), wt = ones(size(w)); end
root = sqrt(wt(:));
if ~analog
  Pa = exp(-1i * w * (0:na));       Pb = exp(-1i * w * (0:nb));
elseif monic
  Pa = powers(1i * w, na:-1:0);     Pb = powers(1i * w, nb:-1:0);
else
  Pa = powers(1i * w, 0:na);        Pb = powers(1i * w, 0:nb);
end
if is_real, stack = @(M) [real(M); imag(M)]; else, stack = @(M) M; end
denominator = @(theta) Pa * [1; theta(1:na, 1)];
response = @(theta) Pb * theta(na+1:end) ./ denominator(theta);
cost = @(theta) norm(root .* (response(theta) - h))^2;

theta = least_squares(stack(root .* [-h .* Pa(:, 2:end), Pb]), stack(root .* h .* Pa(:, 1)));
if ~isempty(iter)
  theta = mirror(theta, na, analog, is_real);
  for step = 1:iter
    fit = response(theta);
    J = stack(root ./ denominator(theta) .* [-fit .* Pa(:, 2:end), Pb]);
    e = stack(root .* (fit - h));
    d = least_squares(J, e);
    accepted = false;
    for trial = 0:18
      if trial == 10, d = J' * e * numel(theta) / norm(J' * J); end
      candidate = mirror(theta - d / 2^mod(trial, 10), na, analog, is_real);
      accepted = cost(candidate) <= cost(theta);
      if accepted, theta = candidate; break; end
    end
    if ~accepted || norm(d) <= tol, break; end
  end
end
a = [1; theta(1:na, 1)].';
b = theta(na+1:end).';
if ~monic, a = fliplr(a); b = fliplr(b); end
end

function P = powers(s, exponents)
P = cumprod([ones(size(s)), repmat(s, 1, max(exponents))], 2);
P = P(:, exponents + 1);
end

function x = least_squares(A, y)
scale = max(abs(A), [], 1);
scale(scale == 0) = 1;
x = ref_backslash(A ./ scale, y) ./ scale.';
end

function theta = mirror(theta, na, analog, is_real)
r = roots([1; theta(1:na, 1)]);
if analog, unstable = real(r) > 0; else, unstable = abs(r) > 1; end
if ~any(unstable), return; end
if analog, r(unstable) = -conj(r(unstable)); else, r(unstable) = 1 ./ conj(r(unstable)); end
a = poly(r);
if is_real, a = real(a); end
theta(1:na) = a(2:end);
end
