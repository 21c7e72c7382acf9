package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
)

const (
	photoDays       = 4
	initialPhotos   = 300
	photosPerFolder = 50
	addedPhotos     = 15
	taggedPhotos    = 30
	tagSize         = 300
)

// photos is a collection that does not compress. Each day some photos are added, some
// get a tag inserted near their start, and a folder is renamed.
func (b *bench) photos(ctx context.Context) ([]state, error) {
	tagged := map[int][]int{} // by photo, the days
	states := make([]state, photoDays)
	for day := range states {
		count := initialPhotos + day*addedPhotos
		if day > 0 {
			for _, photo := range rand.New(rand.NewPCG(2, uint64(day))).Perm(count - addedPhotos)[:taggedPhotos] {
				tagged[photo] = append(tagged[photo], day)
			}
		}
		var err error
		states[day].path, err = b.cached(fmt.Sprint("photos/", day+1), func(path string) (err error) {
			for photo := 0; photo < count && err == nil; photo++ {
				dir := filepath.Join(path, fmt.Sprint("roll-", photo/photosPerFolder))
				if photo/photosPerFolder < day {
					dir += "-sorted"
				}
				err = errors.Join(ctx.Err(), os.MkdirAll(dir, 0o755),
					os.WriteFile(filepath.Join(dir, fmt.Sprintf("%04d.jpg", photo)), photoBytes(photo, tagged[photo]), 0o644))
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return states, nil
}

// photoBytes returns 2 to 6 MB of random bytes, with a tag for each of some days.
func photoBytes(photo int, tagDays []int) []byte {
	random := func(day, size int) []byte {
		data := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{byte(photo), byte(photo >> 8), byte(day)}).Read(data) // it never fails
		return data
	}
	data := random(0, 2e6+rand.New(rand.NewPCG(3, uint64(photo))).IntN(4e6))
	for _, day := range tagDays {
		data = slices.Insert(data, 1000, random(day, tagSize)...)
	}
	return data
}
