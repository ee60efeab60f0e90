function [b, a] = ref_yulewalk(n, f, m)
% REF_YULEWALK  Dense reference for yulewalk.
curve = zeros(513, 1);
drawn = 0;
for k = 2:numel(f)
  edge = floor(513 * f(k));
  if f(k) == f(k-1), points = edge + (-9:11); else, points = drawn+1:edge; end
  if isempty(points), continue; end
  curve(points) = m(k-1) + (m(k) - m(k-1)) * (points - points(1)) / max(numel(points) - 1, 1);
  drawn = points(end);
end

lags = (0:4*n-1)';
r = real(ifft([curve; curve(512:-1:2)] .^ 2));
r = r(lags + 1) .* (0.54 + 0.46 * cos(pi * lags / lags(end)));
[~, a] = ref_prony(r, n, n);
poles = roots(a);
outside = abs(poles) > 1;
poles(outside) = 1 ./ conj(poles(outside));
if any(outside), a = real(poly(poles)); end

basis = ref_delays(filter(1, a, double(lags == 0)), n);
q = ref_backslash(basis, [r(1) / 2; r(2:end)]);
spectrum = 2 * real(fft(q, 1024) ./ fft(a(:), 1024));
cepstrum = ifft(log(abs(spectrum)) + 1i * pi * (spectrum < 0));
factor = real(ifft(exp(fft([cepstrum(1) / 2; cepstrum(2:512)], 1024))));
b = ref_backslash(basis, factor(lags + 1)).';
end
