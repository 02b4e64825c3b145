from dvrft.cli import main

main()
