# Comes before each shell sample. `serve` goes to the background once it has printed its $ADDRESS.
set -eo pipefail
trap 'for server in $(jobs -p); do kill $server; wait $server; done' EXIT

ferrocore() {
  if [ "$1" != serve ]; then
    node "$ROOT/dist/cli/main.js" "$@"
    return
  fi
  rm -f address && mkfifo address
  node "$ROOT/dist/cli/main.js" "$@" > address &
  read -r ADDRESS < address
}
