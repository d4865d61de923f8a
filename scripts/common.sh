# Shared by the scripts beside it. It moves to the top of the checkout.
# shellcheck shell=bash

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit 1

# Debian's Python packages belong to this one, whichever is first on the path.
export PYTHON=/usr/bin/python3
export PYTHONDONTWRITEBYTECODE=1
export PATH="$PATH:/usr/sbin:/sbin"
JOBS=$(nproc)

update_package_lists() {
    local as_root=()
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq >&2
}

# install_packages PACKAGE...: installs those that are missing.
install_packages() {
    local package missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian, so these must be installed already: $*" >&2
        return
    fi
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "Installing ${missing[*]}" >&2
    update_package_lists
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# install_server PACKAGE UNIT: the tests start their own, so a newly installed service is turned off.
install_server() {
    local as_root=()
    ((EUID == 0)) || as_root=(sudo)
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) != installed ]] || return 0
    install_packages "$1"
    [[ ! -d /run/systemd/system ]] || "${as_root[@]}" systemctl disable --now "$2"
}

# build_in FOLDER CFLAGS [TARGET...]: configures the folder if need be, and builds there.
build_in() {
    local folder=$1 flags=$2 top=$PWD
    shift 2
    [[ configure -nt configure.ac && -f Makefile.in ]] || { autoreconf -i && touch configure; }
    mkdir -p "$folder"
    [[ -f $folder/Makefile ]] || (cd "$folder" && "$top/configure" -q CFLAGS="$flags")
    make -s -j"$JOBS" -C "$folder" V=0 "$@" >/dev/null
}

# build_with_clang FOLDER COVERAGE [TARGET...]: under ASan and UBSan, with that flag for libFuzzer.
build_with_clang() {
    # Line tables serve a sanitizer's report, and compile a quarter faster than -g.
    local flags="-O1 -gline-tables-only -fsanitize=address,undefined -fno-sanitize-recover=all $2"
    install_packages clang libclang-rt-dev
    grep -qsx 'CC = clang' "$1/Makefile" || rm -rf "$1"
    CC=clang build_in "$1" "$flags -Wno-missing-field-initializers" "${@:3}"
}

# build_sanitized [TARGET...]: its coverage is cheap, so the tests and brief fuzzing share build/asan.
build_sanitized() {
    build_with_clang build/asan -fsanitize-coverage=inline-8bit-counters,pc-table "$@"
}

# build_dpdk_in FOLDER: the module, in a folder that may have been configured before DPDK came.
build_dpdk_in() {
    install_packages libdpdk-dev dpdk-dev
    grep -q '^DPDK_LIBS = .' "$1/Makefile" ||
        (cd "$1" && ./config.status --recheck && ./config.status) >/dev/null
    make -s -j"$JOBS" -C "$1" V=0 freshet-dpdk.so >/dev/null
}
