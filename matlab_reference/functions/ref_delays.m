function X = ref_delays(x, n)
% REF_DELAYS  The column x delayed by 0, 1, ..., n samples, from rest.
X = toeplitz(x, [x(1), zeros(1, n)]);
end
