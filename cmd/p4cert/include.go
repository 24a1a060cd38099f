package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/internal/format/textfile"
	"github.com/p4cert/p4cert/p4src"
)

func init() { commands = append(commands, newInclude) }

func newInclude() *cobra.Command {
	return &cobra.Command{
		Use:   "include [FOLDER | FILE]",
		Short: "Write p4cert.p4, for your own P4 program to include",
		Long: `Write the file that gives a v1model program p4cert's classes, meters, weights and
counters. It begins with the lines to add to the program. With no argument it goes
to standard output. It replaces no file but an older copy of itself.`,
		Example: "  p4cert include . && p4c-bm2-ss --p4runtime-files basic.p4info.txt -o basic.json basic.p4",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 || args[0] == "-" {
				_, err := cmd.OutOrStdout().Write(p4src.Include())
				return err
			}
			path := args[0]
			if info, err := os.Stat(path); err == nil && info.IsDir() {
				path = filepath.Join(path, "p4cert.p4")
			}
			if old, err := textfile.Read(path, 1<<20); !errors.Is(err, fs.ErrNotExist) && (err != nil || len(old) > 0) && !bytes.Contains(old, []byte("#define P4CERT_P4")) {
				return fmt.Errorf("%s is another file, and stays as it is; name a folder, or a new file", path)
			}
			return os.WriteFile(path, p4src.Include(), 0o666)
		},
	}
}
