from hsagent.cli import main

main()
