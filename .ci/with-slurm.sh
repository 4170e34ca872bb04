#!/usr/bin/env bash
# Usage: .ci/with-slurm.sh COMMAND...
# Starts a private one-node SLURM on loopback, runs the command with SLURM_CONF set, and stops it again.
set -euo pipefail
PATH=$PATH:/usr/sbin
PORT=${SLURM_TEST_PORT:-16817}
# More than the machine may have, so that jobs with ranks and threads can be tried anywhere.
CPUS=4

# The daemons listen on the address of the machine's name.
address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }' || true)
if [[ $address != 127.* ]]; then
    echo "$(hostname) is ${address:-not known} here, and not a loopback address. Map it to 127.0.0.1 in /etc/hosts." >&2
    exit 1
fi

home=$(mktemp -d)
daemons=()
stop() {
    if [[ ${#daemons[@]} == 3 ]]; then
        timeout 10 scancel --user="$(id -un)" || true
        for _ in {1..20}; do
            [[ -z $(timeout 5 squeue --noheader 2>/dev/null) ]] && break
            sleep 0.5
        done
    fi
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$home"
}
export SLURM_CONF=$home/slurm.conf
trap stop EXIT

chmod 755 "$home"
mkdir "$home/state" "$home/spool"
(umask 077 && head -c 128 /dev/urandom >"$home/munge.key")
cat >"$SLURM_CONF" <<END
ClusterName=hpcch
SlurmctldHost=$(hostname -s)($address)
SlurmctldPort=$PORT
SlurmdPort=$((PORT + 1))
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
# cred_expire is also how long a requeued job waits.
AuthInfo=socket=$home/munge.socket,cred_expire=10
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmi2
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
MailProg=/bin/true
NodeName=node NodeHostname=$(hostname -s) NodeAddr=$address CPUs=$CPUS RealMemory=4000 State=UNKNOWN
PartitionName=test Nodes=node Default=YES MaxTime=INFINITE State=UP
END

munged --foreground --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munge.pid" --seed-file="$home/munge.seed" &>"$home/munge.log" &
daemons+=($!)
for _ in {1..50}; do
    [[ -S $home/munge.socket ]] && break
    sleep 0.1
done
slurmctld -D &>"$home/slurmctld.log" &
daemons+=($!)
slurmd -D -N node &>"$home/slurmd.log" &
daemons+=($!)

ready() { [[ $(timeout 5 sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }
until ready; do
    if ((SECONDS > 60)); then
        echo "SLURM did not start:" >&2
        tail -n 20 "$home"/*.log >&2
        exit 1
    fi
    sleep 1
done
"$@"
