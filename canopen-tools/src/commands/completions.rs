//! `canopen completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::{Arguments, Failure, Output};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen completions bash > ~/.local/share/bash-completion/completions/canopen
  canopen completions fish > ~/.config/fish/completions/canopen.fish")]
pub struct Completions {
    #[arg(ignore_case = true)]
    shell: Shell,
}

impl Completions {
    pub fn run(self, output: &Output) -> Result<(), Failure> {
        let mut script: Vec<u8> = Vec::new();
        clap_complete::generate(
            self.shell,
            &mut Arguments::command(),
            "canopen",
            &mut script,
        );
        // The output would escape a tab.
        output.document(&String::from_utf8_lossy(&script).replace('\t', "    "))
    }
}
