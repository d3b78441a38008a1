from hsdashboard.cli import main

main()
