fn main() -> std::process::ExitCode {
    faberwave::command_line(std::env::args_os()).into()
}
