function record_matlab(output)
% RECORD_MATLAB  Run every case in MATLAB, and save the results for the tests to pick up.
%   Needs the Signal Processing Toolbox. From the repository's root:
%       matlab -batch "addpath matlab_reference; record_matlab"
%   This writes matlab_reference/recorded/matlab.mat, or the file named by OUTPUT.
here = fileparts(mfilename('fullpath'));
if nargin < 1, output = fullfile(here, 'recorded', 'matlab.mat'); end
inputs = load(fullfile(here, 'cases.mat'));
names = fieldnames(inputs.cases);
results = struct();
for k = 1:numel(names)
  call = inputs.cases.(names{k});
  try
    [b, a] = feval(call.name, call.args{:});
    results.(names{k}) = struct('b', b, 'a', a);
  catch failure
    results.(names{k}) = struct('error', failure.message);
    fprintf('%s: %s\n', names{k}, failure.message);
  end
end
producer = version();
save(output, 'results', 'producer', '-v7');
fprintf('Recorded %d cases in %s\n', numel(names), output);
end
