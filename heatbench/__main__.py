"""The entry point of `heatbench` and `python -m heatbench`."""

from heatbench._interrupts import run_interruptibly


def main() -> None:
    run_interruptibly(_run_command_line)


def _run_command_line() -> None:
    from heatbench import cli  # here, so that Ctrl-C is handled while it loads

    cli.main(prog_name="heatbench")


if __name__ == "__main__":
    main()
