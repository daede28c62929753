//! Links with `layout.ld`.

fn main() {
    println!("cargo::rustc-link-arg-bins=-T{}/layout.ld", env!("CARGO_MANIFEST_DIR"));
    println!("cargo::rerun-if-changed=layout.ld");
}
