from tamis_api.cli import main

main()
