from jaxdpcc.cli.main import main

main()
