function [b, a] = ref_prony(h, nb, na)
% REF_PRONY  Dense reference for prony.
h = [h(:); zeros(max(nb, na) + 2 - numel(h), 1)];
H = ref_delays(h, na);
a = [1, -ref_backslash(H(nb+2:end, 2:end), H(nb+2:end, 1)).'];
b = (H(1:nb+1, :) * a.').';
end
