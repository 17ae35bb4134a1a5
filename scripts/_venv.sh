# Sourced by the scripts beside it: makes a venv, installs the extras named in $1, and puts it on PATH.
# The venv is .venv, or the folder $2. With $3 set to "lowest", each dependency is held at its lower bound.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python="${PYTHON:-python3}"
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  echo "gym-mcespec needs Python 3.11 or later. Set PYTHON to one." >&2
  exit 1
fi
venv="${2:-.venv}"
[ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
pins=(-c constraints.txt)
if [ "${3:-}" = lowest ]; then
  "$python" scripts/_lowest_versions.py >"$venv/lowest.txt"
  pins+=(-c "$venv/lowest.txt")
fi
stamp="$venv/installed-$1"
wanted="$(cat pyproject.toml constraints.txt | cksum)"
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
  echo "Installing gym-mcespec[$1] into $venv. The first time, this takes some minutes." >&2
  log="$venv/install.log"
  { "$venv/bin/pip" install -c constraints.txt torch && "$venv/bin/pip" install "${pins[@]}" -e ".[$1]"; } >"$log" 2>&1 ||
    { tail -n 30 "$log" >&2; echo "The installation failed. All of its output is in $log." >&2; exit 1; }
  echo "$wanted" >"$stamp"
fi
PATH="$(cd "$venv/bin" && pwd):$PATH"
export PATH
