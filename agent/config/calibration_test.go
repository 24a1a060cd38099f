package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// FuzzCalibration wants an error that names the file, or measurements that a plan can use.
func FuzzCalibration(f *testing.F) {
	f.Add("version: 1\nmeasurements:\n  - {target: bmv2-htb, rate: 10Mbit/s, tick: 20ms, max_packet: 1514, kappa: 0.98, allowance: 3000B}\n")
	f.Add("version: 1\nmeasurements: [&a {target: embedded, kappa: 2}, *a]\n")
	path := filepath.Join(f.TempDir(), "c.yaml")
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		all, err := LoadCalibration(path)
		if err != nil && !strings.Contains(err.Error(), path) {
			t.Errorf("the error doesn't name the file: %v", err)
		}
		for _, m := range all {
			if usable := m.Kappa > 0 && m.Kappa <= 1 && m.Allowance > 0 && m.Rate > 0 && m.Tick > 0; !usable {
				t.Errorf("accepted %+v", m)
			}
		}
	})
}
