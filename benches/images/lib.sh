# Sourced by the scripts that build and read the images.
. "$(dirname "${BASH_SOURCE[0]}")/../../.ci/lib.sh"
need_packages binutils-arm-none-eabi

MEASURED=(reference reference-stored minimal runner updatable encoder meter)
IMAGES=$TARGET/bare-metal/thumbv7em-none-eabi/release

# Runs a cargo command on the images' crate, for Cortex-M4.
images() {
    local command=$1
    shift
    .ci/bare-metal "$command" -q --release --target thumbv7em-none-eabi --target-dir "$TARGET/bare-metal" \
        --manifest-path benches/images/Cargo.toml "$@"
}
