#!/usr/bin/env bash
# Usage: .ci/need.sh THING...
# Installs each thing that is missing with the system's package manager, if that needs no password.
# Otherwise prints the command that does, and fails.
set -euo pipefail

has() { command -v "$1" >/dev/null; }

present() {
    case $1 in
    compiler) has "${CC:-cc}" ;;
    fftw) [[ -n ${FFTW_DIR:-}${FFTW_ROOT:-} ]] || echo '#include <fftw3.h>' | "${CC:-cc}" -E - &>/dev/null ;;
    make) has make ;;
    slurm) PATH=$PATH:/usr/sbin && has slurmctld && has slurmd && has sbatch && has munged ;;
    parallel-hdf5) has mpiexec && has mpicc && has h5pcc && has pkg-config ;;
    *) echo "$0: unknown thing: $1" >&2 && exit 2 ;;
    esac
}

packages() {
    case $1:$2 in
    apt-get:compiler) echo build-essential python3-dev ;;
    dnf:compiler) echo gcc python3-devel ;;
    apt-get:fftw) echo libfftw3-dev ;;
    dnf:fftw) echo fftw-devel ;;
    apt-get:slurm) echo slurmctld slurmd slurm-client munge ;;
    apt-get:parallel-hdf5) echo libhdf5-openmpi-dev openmpi-bin pkg-config ;;
    brew:fftw | *:make) echo "$2" ;;
    esac
}

install() {
    local thing=$1 manager="" candidate names sudo=()
    for candidate in brew dnf apt-get; do
        if has $candidate; then manager=$candidate; fi
    done
    read -ra names <<<"$(packages "$manager" "$thing")"
    if [[ -z $manager || ${#names[@]} == 0 ]]; then
        echo "This needs $thing. Install it with your system's package manager or load its module, then try again." >&2
        exit 1
    fi
    if [[ $manager != brew && $(id -u) != 0 ]]; then
        if ! sudo -n true 2>/dev/null; then
            echo "This needs $thing, which takes root to install. Run this, then try again:" >&2
            echo "    sudo $manager install ${names[*]}" >&2
            exit 1
        fi
        sudo=(sudo -n)
    fi
    echo "This needs $thing: installing ${names[*]} with $manager."
    case $manager in
    apt-get)
        "${sudo[@]}" apt-get update -qq
        "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "${names[@]}" >/dev/null
        ;;
    dnf) "${sudo[@]}" dnf install -qy "${names[@]}" ;;
    brew) brew install "${names[@]}" ;;
    esac
}

for thing; do
    present "$thing" || install "$thing"
done
