#!/bin/sh
# Gives the Python in $1 scikit-sparse, where it can be had. Never fails: the CHOLMOD in cvxopt serves without it.
python=$1
packages="libsuitesparse-dev libopenblas-dev g++"

"$python" -c "import sksparse.cholmod" 2>/dev/null && exit 0

find_header() {
    for prefix in /usr /usr/local /opt/homebrew ${CONDA_PREFIX:-}; do
        [ -f "$prefix/include/suitesparse/cholmod.h" ] && header=$prefix/include/suitesparse/cholmod.h
    done
}

header=
find_header
if [ -z "$header" ] && [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    echo "Installing SuiteSparse"
    apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $packages >/dev/null
    find_header
fi
if [ -z "$header" ]; then
    install="sudo apt-get install $packages"
    command -v brew >/dev/null && install="brew install suite-sparse"
    echo "Going on with cvxopt. For scikit-sparse: $install && sh scripts/install-cholmod.sh $python"
    exit 0
fi

# scikit-sparse 0.5 needs SuiteSparse 7, whose CHOLMOD is version 4 or later.
wanted="scikit-sparse>=0.4.16,<0.5"
grep -Eq '#define CHOLMOD_MAIN_VERSION +[4-9]' "$header" && wanted="scikit-sparse>=0.4.16"
"$python" -m pip install --quiet "$wanted" || echo "scikit-sparse did not build; going on with cvxopt."
