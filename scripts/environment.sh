# Sourced by the other scripts, from the top of the repository. `install NAME ARGUMENTS...` runs pip in
# .venv, making it first if need be, and does nothing when pyproject.toml is as it was last time.

suitable_python() {
    for candidate in ${PYTHON:-python3 python python3.13 python3.12 python3.11}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "streamrelabel needs Python 3.11 or later: install one, or name it in \$PYTHON" >&2
    return 1
}

install() {
    stamp=".venv/$1.installed"
    shift
    if [ ! -f .venv/made ]; then
        python=$(suitable_python)
        echo "Making a virtual environment in .venv..." >&2
        "$python" -m venv --clear .venv
        .venv/bin/python -m pip install --quiet --disable-pip-version-check 'pip>=25.1' # for --group
        touch .venv/made
    fi
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing packages, which takes a minute or two the first time..." >&2
        # Setuptools warns of a folder that could shadow an editable package. Here that is the package itself.
        PYTHONWARNINGS='ignore:Editable installation' \
            .venv/bin/python -m pip install --quiet --disable-pip-version-check "$@"
        cp pyproject.toml "$stamp"
    fi
    PATH="$PWD/.venv/bin:$PATH"
}

# Fill Python's and Numba's caches, so that the processes that tests start do not each compile the same code.
compile_kernels() {
    python -m compileall -q streamrelabel samplers
    python -m tests.warming
}

# `copy_package FROM TO` leaves out the caches, whose temporary files come and go while others compile.
copy_package() {
    python -c 'import shutil, sys
shutil.copytree(*sys.argv[1:], ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)' "$@"
}
