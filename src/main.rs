fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    restart_with_one_arena();
    faberwave::command_line(std::env::args_os()).into()
}

/// glibc reserves 64 MB of address space for each thread's arena while it can, which under `ulimit -v` may leave none
/// for the job. It reads `MALLOC_ARENA_MAX` only as a program starts. If the restart fails, this process goes on.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn restart_with_one_arena() -> Option<std::io::Error> {
    use std::{env, os::unix::process::CommandExt, path::Path, process::Command};

    let limits = std::fs::read_to_string("/proc/self/limits").ok()?;
    let limit = limits.lines().find_map(|line| line.strip_prefix("Max address space"))?;
    if limit.trim_start().starts_with("unlimited") || env::var_os("MALLOC_ARENA_MAX").is_some() {
        return None;
    }
    let mut arguments = env::args_os();
    let (name, program) = (arguments.next()?, env::current_exe().ok()?);
    // Started through a loader such as ld.so, the executable is the loader.
    let is_this_program = Path::new(&name).file_name() == program.file_name();
    is_this_program.then(|| Command::new(program).arg0(name).args(arguments).env("MALLOC_ARENA_MAX", "1").exec())
}
