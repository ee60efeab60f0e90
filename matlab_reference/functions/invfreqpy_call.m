function [message, varargout] = invfreqpy_call(needs_signal, name, varargin)
% INVFREQPY_CALL  The bridge's entry point: call a function quietly, and return any error as text.
saved = warning('off', 'all');
message = 'ok';
varargout = num2cell(zeros(1, nargout - 1));
try
  if needs_signal, pkg('load', 'signal'); end
  [varargout{:}] = feval(name, varargin{:});
catch failure
  message = failure.message;
end
warning(saved);
end
