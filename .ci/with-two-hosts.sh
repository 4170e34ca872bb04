#!/usr/bin/env bash
# Usage: .ci/with-two-hosts.sh COMMAND...
# Makes the hosts host-a and host-b from Linux namespaces, and runs the command in a third that holds their bridge.
# There, MPICH's `mpiexec -hosts host-a,host-b` reaches them, and each one's link has its name in /sys/class/net.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
SUBNET=10.0.0

refuse() {
    echo "$*" >&2
    exit 1
}

if [[ $$ != 1 || ${1:-} != --inside ]]; then
    (($#)) || refuse "Usage: $0 COMMAND..."
    [[ $(uname) == Linux && $(id -u) == 0 ]] || refuse "Making two hosts takes root on Linux. Run this with sudo."
    for tool in ip:iproute2 unshare:util-linux nsenter:util-linux; do
        command -v "${tool%:*}" >/dev/null || refuse "Making two hosts needs ${tool%:*}. Install ${tool#*:}."
    done
    apart=(unshare --net --mount --pid --fork --kill-child --mount-proc)
    "${apart[@]}" true || refuse "Root may not make namespaces here. A container must be privileged for that."
    # When process 1 of a namespace ends, even by SIGKILL, the kernel removes all that is made below.
    exec "${apart[@]}" "$BASH" "$0" --inside "$@"
fi
shift

# /sys lists the links of the namespace that mounted it.
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /dev/shm
export HOSTS_FOLDER=/dev/shm/hosts
mkdir $HOSTS_FOLDER
printf '%s\n' "127.0.0.1 localhost" "$SUBNET.1 $(uname -n)" "$SUBNET.2 host-a" "$SUBNET.3 host-b" >$HOSTS_FOLDER/names
mount --bind $HOSTS_FOLDER/names /etc/hosts
ip link set lo up
ip link add switch type bridge
ip address add $SUBNET.1/24 dev switch
ip link set switch up

ON_HOST=$(realpath "$(dirname "$0")/on-host.sh")
make_host() {
    local name=$1 address=$2 holder
    unshare --net --uts --ipc --mount sleep infinity &
    holder=$!
    # Until then, the process may still be in this script's namespaces.
    until [[ $(</proc/$holder/comm) == sleep ]]; do sleep 0.05; done
    echo $holder >"$HOSTS_FOLDER/$name"
    ip link add "$name" type veth peer name eth0 netns $holder
    ip link set "$name" master switch up
    "$ON_HOST" "$name" "set -e
        echo $name >/proc/sys/kernel/hostname
        mount -t sysfs sysfs /sys
        mount -t tmpfs tmpfs /dev/shm
        ip link set lo up
        ip address add $address/24 dev eth0
        ip link set eth0 up"
}
make_host host-a $SUBNET.2
make_host host-b $SUBNET.3

export HYDRA_LAUNCHER=rsh HYDRA_LAUNCHER_EXEC=$ON_HOST
# UCX and libfabric would see one kernel, and might take a short cut through its memory.
export UCX_TLS=tcp,self UCX_NET_DEVICES=eth0 FI_PROVIDER=tcp FI_TCP_IFACE=eth0
# Not as the last command, which bash may exec: process 1 must reap orphans, and is deaf to most signals.
"$@" || exit
