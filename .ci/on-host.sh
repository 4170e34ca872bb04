#!/usr/bin/env bash
# Usage: .ci/on-host.sh HOST COMMAND...
# Stands in for rsh under .ci/with-two-hosts.sh. Like rsh, it gives the command's words to a shell.
set -euo pipefail
holder=$(<"${HOSTS_FOLDER:?run this under .ci/with-two-hosts.sh}/$1")
exec nsenter --target "$holder" --net --uts --ipc --mount sh -c "${*:2}"
