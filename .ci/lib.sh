# Sourced by every check: strict mode, the repository root as working folder, and installers.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Downloads that outlive a checkout.
CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/canopen-ci
TARGET=${CARGO_TARGET_DIR:-$PWD/target}
mkdir -p "$CACHE"

fail() {
    echo "error: $*" >&2
    exit 1
}

# Runs apt-get, one call at a time, with package lists at most a day old.
apt_get() (
    local sudo=
    [ "$(id -u)" = 0 ] || sudo=sudo
    exec 9>"$CACHE/apt.lock"
    flock 9
    if [ -z "$(find "$CACHE" -maxdepth 1 -name apt.updated -mtime -1)" ]; then
        $sudo apt-get update -qq
        touch "$CACHE/apt.updated"
    fi
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq "$@" >/dev/null
)

# Installs those of the Debian packages that are missing.
need_packages() {
    local package missing=()
    for package; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] || apt_get install -y --no-install-recommends "${missing[@]}"
}

# Puts a Python with python-canopen, ruff and mypy first on PATH.
need_python() {
    (
        flock 9
        if ! cmp -s .ci/requirements.txt "$CACHE/venv/requirements.txt"; then
            python3 -m venv --clear "$CACHE/venv"
            "$CACHE/venv/bin/pip" install -q --disable-pip-version-check -r .ci/requirements.txt
            cp .ci/requirements.txt "$CACHE/venv/"
        fi
    ) 9>"$CACHE/venv.lock"
    PATH=$CACHE/venv/bin:$PATH
}

# Installs the npm packages of the folder's package.json, and names their place in NODE_PATH.
need_node_modules() {
    command -v npm >/dev/null || need_packages nodejs npm libnode-dev
    need_packages g++ make
    local modules=$CACHE/npm-$(node --version)-$(cksum <"$1/package.json" | cut -d' ' -f1)
    (
        flock 9
        if [ ! -e "$modules/complete" ]; then
            mkdir -p "$modules"
            cp "$1/package.json" "$modules/"
            cd "$modules"
            npm install --silent --ignore-scripts --no-audit --no-fund
            # An addon is built against this Node's own headers, which need no download.
            npm_config_nodedir=$(node -p 'path.resolve(process.execPath, "../..")') npm rebuild --silent node-crc
            touch complete
        fi
    ) 9>"$CACHE/npm.lock"
    export NODE_PATH=$modules/node_modules
}

# Runs a test that `cargo test` leaves out. With the workspace's features, no dependency is built again.
unlisted_test() {
    cargo test -q --workspace --test "$@"
}

# Builds the `canopen` command and names it in CANOPEN, unless that names one already.
need_canopen() {
    [ -z "${CANOPEN:-}" ] || return 0
    cargo build -q -p canopen-tools
    export CANOPEN=$TARGET/debug/canopen
}

# For checks on other people's files, which are not in the repository: REFERENCE has eds/ and traces/.
need_reference() {
    [ -d "${REFERENCE:-}/eds" ] || fail "set REFERENCE to the folder of vendor files and captures"
}

# Builds with these arguments of cargo, and prints the path of each program.
build_programs() {
    cargo build -q "$@" --message-format json-render-diagnostics | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p'
}

# Usage: count_instructions ROUNDS OPERATIONS COMMAND...
# Prints the instructions of one of a round's operations: callgrind's total for twice the rounds, less
# that for the rounds. The command is given their number as its last argument.
count_instructions() {
    local rounds=$1 count=$(($1 * $2)) times totals=()
    shift 2
    command -v valgrind >/dev/null || need_packages valgrind
    for times in 1 2; do
        totals[times]=$(valgrind --tool=callgrind --callgrind-out-file=/dev/null "$@" $((times * rounds)) 2>&1 |
            awk '/panicked/ { exit 1 } /Collected :/ { print $NF }') || fail "$* fails"
    done
    echo $(((totals[2] - totals[1] + count / 2) / count))
}
