from qpu_probe.cli.main import main

main()
