from hstrainer.cli import main

main()
