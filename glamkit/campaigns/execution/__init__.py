"""Getting a campaign's runs made, in this process or on workers."""
