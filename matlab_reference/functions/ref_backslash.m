function [x, r] = ref_backslash(A, y)
% REF_BACKSLASH  Basic least-squares solution by column-pivoted QR, zero past the rank R.
% Octave's own backslash gives the minimum-norm solution instead.
x = zeros(size(A, 2), 1);
r = 0;
if isempty(A), return; end
[Q, R, order] = qr(A, 0);
pivots = abs(diag(R(:, 1:size(R, 1))));
r = sum(pivots > max(size(A)) * eps * pivots(1));
for pass = 1:2  % The second solves for the residual, which removes the rounding of long sums.
  x(order(1:r)) = x(order(1:r)) + R(1:r, 1:r) \ (Q(:, 1:r)' * (y - A * x));
end
end
