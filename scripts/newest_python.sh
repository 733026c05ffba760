#!/usr/bin/env bash
# Print the path of the newest Python 3 on the PATH or in pyenv that can make a virtual environment.
pyenv_root=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-$HOME/.pyenv}")
for python in python3 python3.{12..19} "$pyenv_root"/versions/3.*/bin/python3; do
    "$python" -c 'import ensurepip, sys; print(sys.version_info.minor, sys.executable)' 2>/dev/null
done | sort -n | tail -n 1 | cut -d ' ' -f 2-
