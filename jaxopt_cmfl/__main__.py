from jaxopt_cmfl.cli.main import main

main()
