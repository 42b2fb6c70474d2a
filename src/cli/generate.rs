//! `sgd generate`: man pages and shell completions, for packaging.

use std::path::PathBuf;

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

#[derive(Debug, clap::Args)]
pub struct GenerateArgs {
    /// They go into man/ and completions/ in this folder
    folder: PathBuf,
}

pub fn run(args: &GenerateArgs) -> Result<()> {
    let (man, completions) = (args.folder.join("man"), args.folder.join("completions"));
    std::fs::create_dir_all(&man)?;
    std::fs::create_dir_all(&completions)?;
    clap_mangen::generate_to(Cli::command(), man)?;
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut Cli::command(), "sgd", &completions)?;
    }
    Ok(())
}
