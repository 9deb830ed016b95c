from cases.cli import main

main()
