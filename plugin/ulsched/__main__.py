from ulsched.cli.main import main

main()
