from cases.cli.app import main

main()
