function [b, a] = ref_yulewalk(n, f, m, npt, lap)
% REF_YULEWALK  Dense reference for yulewalk. NPT is a power of two.
curve = zeros(npt + 1, 1);
drawn = 0;
for k = 2:numel(f)
  if f(k) == f(k-1)
    points = drawn + 1 - floor(lap / 2) + (0:lap);
    drawn = points(end);
  else
    points = drawn+1:floor((npt + 1) * f(k));
    drawn = floor((npt + 1) * f(k));
  end
  curve(points) = m(k-1) + (m(k) - m(k-1)) * (0:numel(points)-1) / max(numel(points) - 1, 1);
end

lags = (0:4*n-1)';
r = real(ifft([curve; curve(npt:-1:2)] .^ 2));
r = r(lags + 1) .* (0.54 + 0.46 * cos(pi * lags / lags(end)));
[~, a] = ref_prony(r, n, n);
poles = roots(a);
outside = abs(poles) > 1;
poles(outside) = 1 ./ conj(poles(outside));
if any(outside), a = real(poly(poles)); end

basis = ref_delays(filter(1, a, double(lags == 0)), n);
q = ref_backslash(basis, [r(1) / 2; r(2:end)]);
spectrum = 2 * real(fft(q, 2 * npt) ./ fft(a(:), 2 * npt));
cepstrum = ifft(log(abs(spectrum)) + 1i * pi * (spectrum < 0));
factor = real(ifft(exp(fft([cepstrum(1) / 2; cepstrum(2:npt)], 2 * npt))));
b = ref_backslash(basis, factor(lags + 1)).';
end
