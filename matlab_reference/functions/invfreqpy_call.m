function [message, varargout] = invfreqpy_call(needs_signal, folder, name, varargin)
% INVFREQPY_CALL  The bridge's entry point: call a function quietly, and return any error as text.
%   A FOLDER that is not empty comes first on the path, for this call only.
warning('off', 'all');
message = 'ok';
varargout = num2cell(zeros(1, nargout - 1));
try
  if needs_signal, pkg('load', 'signal'); end
  if isempty(folder)
    [varargout{:}] = feval(name, varargin{:});
  else
    [varargout{:}] = call_from_folder(folder, name, varargin{:});
  end
catch failure
  message = failure.message;
end
end

function varargout = call_from_folder(folder, name, varargin)
try, pkg('load', 'signal'); end  % A user's file may lean on it, or may not need it.
saved_path = path();
saved_folder = pwd();
unwind_protect
  addpath(folder);
  clear('-functions');  % Octave would keep a function of the same name, or an older version.
  [varargout{1:nargout}] = feval(name, varargin{:});
unwind_protect_cleanup
  cd(saved_folder);
  path(saved_path);
  clear('-functions');
  clear('-global');
end_unwind_protect
end
