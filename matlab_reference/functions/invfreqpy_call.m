function [message, varargout] = invfreqpy_call(needs_signal, target, varargin)
% INVFREQPY_CALL  The bridge's entry point: call a function quietly, and return any error as text.
%   TARGET is a function's name, or the full path of its file. It and MESSAGE are given as bytes.
%   MESSAGE is empty on success.
warning('off', 'all');
crash_dumps_octave_core(false);  % A timeout must not overwrite the user's octave-workspace.
message = '';
varargout = num2cell(zeros(1, nargout - 1));
target = char(target(:).');
try
  if needs_signal, pkg('load', 'signal'); end
  if is_absolute_filename(target)
    [varargout{:}] = call_file(target, varargin{:});
  else
    [varargout{:}] = feval(target, varargin{:});
  end
catch failure
  message = [': ', failure.message];
  if ~isempty(regexp(message, 'graphics toolkit|no display', 'once'))
    message = [message, ' It draws a plot, which this Octave cannot do. Put the plotting under ', ...
               '"if nargout == 0", or install gnuplot.'];
  end
  if is_absolute_filename(target), message = [message, hidden_functions(target)]; end
end
message = double(uint8(message));
end

function [b, a, used_signal] = call_file(file, varargin)
% USED_SIGNAL: whether the file called invfreq, which does the signal package's fitting.
[folder, name] = fileparts(file);
if ~isvarname(name)
  error('"%s" cannot name a function. Rename the file, with only ASCII letters, digits and _.', name);
end
% Any file in the folder can hide a function. BUILTIN gets past that, unless it is hidden itself.
if isfile([folder, filesep(), 'builtin.m']), error('it cannot run beside builtin.m.'); end
try, pkg('load', 'signal'); end  % A user's file may lean on it, or may not need it.
set(0, 'defaultfigurevisible', 'off');
saved_path = path();
saved_folder = pwd();
profile('clear');
profile('on');
unwind_protect
  % The current folder comes before the path, and unlike an entry of the path it may hold a colon.
  addpath(saved_folder);
  if ~any(folder == pathsep()), addpath(folder); end  % In case the file changes folder.
  builtin('cd', folder);
  clear('-functions');  % Octave would keep a function of the same name, or an older version.
  handle = str2func(name);
  found = functions(handle).file;
  method = fullfile('@double', [name, '.m']);  % The call would prefer this to the handle's file.
  if isfile(method), found = method; end
  if ~is_same_file(found, file)
    error('it would run another %s (%s) in place of this file. Rename the file.', name, found);
  end
  [b, a] = handle(varargin{:});
unwind_protect_cleanup
  builtin('cd', saved_folder);
  builtin('path', saved_path);
  builtin('clear', '-functions');
  profile('off');
  clear('-global');
  close('all', 'force');
end_unwind_protect
b = coefficients(b, 'b');
a = coefficients(a, 'a');
used_signal = any(strcmp({profile('info').FunctionTable.FunctionName}, 'invfreq'));
end

function note = hidden_functions(file)
% Name the other files in this one's folder that take the place of a function of Octave's.
note = '';
[folder, own] = fileparts(file);
for entry = readdir(folder).'
  [~, name, extension] = fileparts(entry{1});
  if strcmp(extension, '.m') && ~strcmp(name, own) && (exist(name, 'builtin') || exist(name, 'file'))
    note = sprintf('%s\n%s beside it hides Octave''s own %s. Try renaming it.', note, entry{1}, name);
  end
end
end

function x = coefficients(x, name)
if isempty(x) || ~(isnumeric(x) || islogical(x))
  error('it returned a %dx%d %s as %s, not coefficients.', rows(x), columns(x), class(x), name);
end
x = full(double(x));
end
