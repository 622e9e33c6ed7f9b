// Preloaded with --require, it prints the process's peak resident memory, in MB, to standard error as it exits.
process.on('exit', () => process.stderr.write(String(process.resourceUsage().maxRSS / 1024)))
