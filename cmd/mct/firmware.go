package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/alcordll"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/internal/atomicfile"
	"ifdmct/internal/driver/bounded"
)

// maxLibrary is the largest DLL that is read. In the known one, the overlays lie about 300 KiB from the start.
const maxLibrary = 4 * bounded.MiB

func firmwareCommand(h *host) *cobra.Command {
	var o reporter
	var dir string
	importCommand := &cobra.Command{
		Use:   "import FILE",
		Short: "Extract the firmware overlays for Alcor readers from the vendor's DLL",
		Long: `To use memory cards, Alcor's AU9540, AU9560 and AK9563 need an overlay: a piece of Alcor's firmware that the driver
loads into the reader. We are not allowed to ship it. This command extracts it from your copy of AlcorEMV.dll 1.4.4.0,
checks it against the published hashes, and stores it in the firmware folder. Afterwards, insert the card again.
pcscd needs no restart.

The DLL is in the public GitHub repository FeitianSmartcardReader/R301, as
Demo/VB .Net/301 Sample Demo/bin/x86/Release/AlcorEMV.dll.`,
		Example: "  sudo mct firmware import AlcorEMV.dll",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, arguments []string) error {
			if dir == "" {
				s, _ := h.machine.Settings() // after an error, these are the settings that the driver uses too
				dir = s.FirmwareDir
			}
			files, err := h.importOverlays(arguments[0], dir, alcordll.Published)
			if err != nil {
				return needsRoot(err)
			}
			return o.report(map[string][]string{"files": files}, func(p *display.Page) {
				p.Linef("Imported %d overlays into %s. Insert the card again.", len(files), dir)
			})
		},
	}
	o.register(h, importCommand)
	importCommand.Flags().StringVar(&dir, "dir", "", "the `folder` to store the overlays in (default: the driver's setting ifdMctFirmwareDir)")
	c := &cobra.Command{Use: "firmware", Short: "Install the vendor's firmware that some Alcor readers need", Args: cobra.NoArgs}
	c.RunE = func(*cobra.Command, []string) error { return c.Help() }
	c.AddCommand(importCommand)
	return c
}

func (h *host) importOverlays(library, dir string, known []alcordll.Known) ([]string, error) {
	data, err := h.readInput(library, maxLibrary)
	if err != nil {
		return nil, err
	}
	images, err := alcordll.Extract(data, known)
	if err != nil {
		return nil, usagef("%s: %w. Nothing was imported", library, err)
	}
	if err := makeReadableFolder(dir); err != nil {
		return nil, err
	}
	var files []string
	for kind, image := range images {
		path := filepath.Join(dir, kind.File())
		if err := atomicfile.Write(path, image, 0o644); err != nil {
			return nil, err
		}
		files = append(files, path)
	}
	slices.Sort(files)
	return files, nil
}

// makeReadableFolder creates dir and its parents so that pcscd's user can enter them, whatever the umask.
func makeReadableFolder(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeReadableFolder(filepath.Dir(filepath.Clean(dir))); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	return os.Chmod(dir, 0o755)
}
