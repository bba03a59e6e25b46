from hyperlens.cli import main

main()
