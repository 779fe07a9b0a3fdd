from distflow.cli.main import main

main()
