package release_test

// pageSetup is all that the test adds to a page of the manual, or changes in it.
// The scripts have one command on a line, and go on from testdata/manual/prelude.sh.
type pageSetup struct {
	before  string            // makes what the page takes the reader to have
	replace map[string]string // in the page's commands
	after   string            // checks what they did
	runBy   string            // another test, which holds the page's commands to those that it runs
}

// In every page, these ports become free ones, and S3 is a server of the test's.
var (
	documentedPorts  = []string{"7764", "7765", "8080", "2121", "2049"}
	defaultListeners = map[string]string{"collio ionode": "127.0.0.1:7764", "collio hsm serve": "127.0.0.1:7765"}
)

// otherProgramsFlags may stand alone in the text, though collio has none of them.
var otherProgramsFlags = []string{"--no-as-needed", "--patterns"}

const (
	withFiles = `
		head -c 2097152 /dev/urandom > field.bin
		cp "$fixtures/field.npy" .
		mkdir run7 && cp field.bin field.npy run7`
	withService = `
		collio hsm serve --dir store &
		until [ -s store/admin.token ]; do sleep 0.05; done
		export COLLIO_TOKEN=$(cat store/admin.token)`
	withBucket = `
		collio mkdir s3://runs`
	withSimulation = `
		cp "$fixtures/simulation.c" "$fixtures/solver.f90" . && mpicc -o simulation simulation.c`
	// The page's site.toml starts a second service. Its console is the last thing to listen.
	serveSite = `
		collio hsm serve --dir site --config site.toml --listen :0 --http :8080 &`
	// wasPrinted + TEXT demands that some command has printed it.
	wasPrinted = `
		grep -qF <"$HOME/output" `
)

var pageSetups = map[string]pageSetup{
	"README.md": {
		before:  withSimulation,
		replace: map[string]string{"=../collio": "=$checkout"},
		after: wasPrinted + `'bit for bit'` + wasPrinted + `'collio: opened "field.bin"'
			/usr/bin/python3 -c 'import numpy; a = numpy.load("../sim/field.npy"); assert a.shape == (512, 512) and a.mean() == 0.5'`,
	},
	"docs/advisor.md": {
		before:  withService + withBucket,
		replace: map[string]string{"collio calibrate": "collio calibrate --time 1s"},
	},
	"docs/arrays.md": {
		after: `/usr/bin/python3 -c 'from numpy import load; assert (load("part.npy") == load("transposed.npy").T[10:20, ::2]).all()'`,
	},
	"docs/commands.md": {
		before: withFiles + withService + withBucket,
		after: `cmp field.bin back.bin
			collio cp s3://runs/field.npy moved.npy && cmp field.npy moved.npy`,
	},
	"docs/existing-codes.md": {
		before:  withSimulation,
		replace: map[string]string{"block3d data.bin": "block3d data.bin 1 1048576", "python3": "/usr/bin/python3"},
		after: `/usr/bin/python3 -c 'import numpy; assert list(numpy.fromfile("columns.bin")) == [0, 1] * 1000'
			mpirun -n 1 -x COLLIO_VERBOSE=1 ./simulation linked.bin` + wasPrinted + `'opened "linked.bin"'
			mpirun -n 1 -x COLLIO_VERBOSE=1 ./solver` + wasPrinted + `'opened "fortran.bin"'`,
	},
	"docs/experiments.md": {
		replace: map[string]string{"collio sweep": "collio sweep --size 256KiB --reps 1", "--size 8MiB": "--size 256KiB --reps 1"},
		after:   `ls sweep/sweep.html sweep/sweep.csv sweep/*.svg`,
	},
	"docs/io-nodes.md": {
		replace: map[string]string{"collio bench": "collio bench --size 1MiB"},
	},
	"docs/names.md": {
		replace: map[string]string{"0.0.0.0": "127.0.0.1"},
	},
	"docs/s3.md": {
		before: withSimulation + `
			make libcollio`,
		after: `test "$(od -An -td4 field.bin | xargs)" = '0 1'`,
	},
	"docs/storage-access.md": {
		before: withFiles + withService,
		after:  `cmp field.bin copy.bin`,
	},
	"docs/storage-accounts.md": {
		before: withService + `
			collio hsm user add hsm://127.0.0.1:7765 u1`,
	},
	"docs/storage-console.md": {
		after: wasPrinted + `collio_open_files`,
	},
	"docs/storage-gateways.md": {
		before: withFiles,
		after: `cmp field.bin back.bin && cmp field.bin again.bin
			COLLIO_TOKEN=$TOKEN collio stat hsm://127.0.0.1:7765/run7/field.npy`,
	},
	"docs/storage-hierarchy.md": {
		before: withFiles + withService + withBucket + `
			collio cp -r run7 hsm://127.0.0.1:7765/`,
		after: `collio stat --json $S/run7/field.bin | grep '"on_disk":true,"archived":true'` + serveSite,
	},
	"docs/storage-recovery.md": {
		runBy: "TestTheRecoveryPageIsFollowed",
		after: `sed -i "s|/mnt/other|$PWD|" site.toml` + serveSite,
	},
	"docs/storage-service.md": {
		before: withFiles,
		after:  `until collio hsm status $S | grep disk2; do sleep 0.05; done` + serveSite,
	},
	"docs/superfiles.md": {
		before: withFiles + withService + `
			mv run7 frames && cp field.npy frame9.png`,
		after: `cmp all/field.bin field.bin && test "$(ls one)" = frame9.png`,
	},
	"docs/traces.md": {
		replace: map[string]string{"collio bench": "collio bench --size 1MiB"},
		after:   `grep -q '<svg' run.html`,
	},
}
