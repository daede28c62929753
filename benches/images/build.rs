//! Links with `layout.ld`, and keeps the relocations, which show whose address is taken.

fn main() {
    let folder: &str = env!("CARGO_MANIFEST_DIR");
    println!("cargo::rustc-link-arg-bins=-T{folder}/layout.ld");
    println!("cargo::rustc-link-arg-bins=--emit-relocs");
    println!("cargo::rerun-if-changed=layout.ld");
}
