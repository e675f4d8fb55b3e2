fn main() -> std::process::ExitCode {
    loamd::main()
}
