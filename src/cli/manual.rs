//! `loamd manual`, which the package is built with.

use std::path::PathBuf;

use clap_complete::Shell;

use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Arguments {
    /// The folder for man/ and completions/
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub fn run(Arguments { out }: Arguments, command: clap::Command) -> Result<()> {
    let man = out.join("man");
    let completions = out.join("completions");
    let write = || {
        [&man, &completions].into_iter().try_for_each(std::fs::create_dir_all)?;
        clap_mangen::generate_to(command.clone(), &man)?;
        let complete = |shell| clap_complete::generate_to(shell, &mut command.clone(), "loamd", &completions).map(drop);
        [Shell::Bash, Shell::Zsh, Shell::Fish].into_iter().try_for_each(complete)
    };
    write().map_err(|cause| Error::unwritable(&out, cause))
}
