//! Lists every page, so that none is left untested.

use std::{env, error::Error, fs, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    let docs = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?);
    let mut pages: Vec<PathBuf> = vec![docs.join("../README.md")];
    for entry in fs::read_dir(docs.join(".."))? {
        pages.push(entry?.path().join("README.md"));
    }
    for entry in fs::read_dir(&docs)? {
        pages.push(entry?.path());
    }
    pages.retain(|page| {
        page.is_file() && page.extension().is_some_and(|extension| extension == "md")
    });
    pages.sort();
    let modules = pages
        .iter()
        .enumerate()
        .map(|(number, page)| format!("#[doc = include_str!({page:?})]\nmod page_{number} {{}}\n"));
    fs::write(
        PathBuf::from(env::var("OUT_DIR")?).join("pages.rs"),
        modules.collect::<String>(),
    )?;
    Ok(())
}
