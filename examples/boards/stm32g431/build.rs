fn main() {
    let memory = concat!(env!("CARGO_MANIFEST_DIR"), "/memory");
    println!("cargo::rerun-if-changed=memory");
    println!("cargo::rustc-link-arg-bin=stm32g431=-L{memory}/application");
    println!("cargo::rustc-link-arg-bin=bootloader=-L{memory}/bootloader");
    println!("cargo::rustc-link-arg-bins=--nmagic");
    println!("cargo::rustc-link-arg-bins=-Tlink.x");
}
