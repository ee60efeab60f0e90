function [b, a] = ref_stmcb(y, x, nb, na, niter, a)
% REF_STMCB  Dense reference for stmcb. Empty x: the impulse form. Empty a: the default start.
y = y(:);
if isempty(x), x = [1; zeros(numel(y) - 1, 1)]; end
if isempty(a), [~, a] = ref_prony(y, 0, na); end
gain = norm(y) / norm(x);  % Units must not decide the rank.
if ~(gain > 0 && isfinite(gain)), gain = 1; end
for pass = 1:niter
  Y = ref_delays(filter(1, a, y), na);
  X = ref_delays(filter(1, a, x(:)), nb);
  [theta, true_rank] = ref_backslash([-Y(:, 2:end) / gain, X], Y(:, 1) / gain);
  theta(na+1:end) = gain * theta(na+1:end);
  if true_rank < numel(theta)  % The caller's units choose the pivots, if they show that rank.
    [unscaled, r] = ref_backslash([-Y(:, 2:end), X], Y(:, 1));
    if r == true_rank, theta = unscaled; end
  end
  a = [1, theta(1:na).'];
  b = theta(na+1:end).';
end
end
