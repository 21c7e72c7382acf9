package scan

import (
	"context"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"slices"
)

// Most files that have another's place are just its next version, and doubting
// one costs two small reads. Past fewDoubts, or if one read is a download, only a very
// different size is doubted, and past mostDoubts nothing is.
const (
	fewDoubts  = 64
	mostDoubts = 1024
)

// byLikenessOfReplaced looks elsewhere for the files that are nothing like what
// had their place. So a rotation or a swap is seen even if it came with an edit,
// and inode numbers do not show it.
func (m *matcher) byLikenessOfReplaced(ctx context.Context, sink intake.Sink) error {
	if !m.dropPaired() || len(m.nodes)+len(m.unpaired) < 3 {
		return nil
	}
	doubtful := slices.DeleteFunc(slices.Clone(m.nodes), func(n *node) bool {
		f := n.place()
		return f == nil || f.successor != nil || max(f.Size, n.size) < leastAlone || shared(f.Content, n.content) >= likeWithInode
	})
	if len(doubtful) > fewDoubts || m.opts.Far {
		doubtful = slices.DeleteFunc(doubtful, func(n *node) bool { return similarSize(n.size, n.place().Size) })
	}
	if len(doubtful) > mostDoubts {
		return nil
	}
	replaced, err := m.unlikeTheirPlace(ctx, sink, doubtful)
	if err != nil || len(replaced) == 0 {
		return err
	}
	m.byPlace(func(n *node, _ *oldNode) bool { return !replaced[n] })
	m.dropPaired()
	// A file with exactly the same content has been judged already, and found to be a copy.
	had, has := map[payload]bool{}, map[payload]bool{}
	for _, f := range m.unpaired {
		had[f.payload()] = true
	}
	for _, n := range m.nodes {
		has[n.payload()] = true
	}
	rest := &matcher{
		Scan:     m.Scan,
		nodes:    slices.DeleteFunc(slices.Clone(m.nodes), func(n *node) bool { return had[n.payload()] }),
		unpaired: slices.DeleteFunc(slices.Clone(m.unpaired), func(f *oldNode) bool { return has[f.payload()] }),
	}
	return rest.byLikeness(ctx, sink)
}

func (m *matcher) unlikeTheirPlace(ctx context.Context, sink intake.Sink, nodes []*node) (map[*node]bool, error) {
	var oldNodes []*oldNode
	for _, n := range nodes {
		if f := n.place(); f.Content != "" {
			oldNodes = append(oldNodes, f)
		}
	}
	sketches, err := sketchesOf(ctx, sink, oldNodes)
	if err != nil {
		return nil, err
	}
	s := &sampler{cursor: cursor{tree: &m.tree}}
	defer s.close()
	unlike := map[*node]bool{}
	for _, n := range nodes {
		if f := n.place(); likenessTo(s.sample(n), f, sketches[f]) < likeWithInode {
			unlike[n] = true
		}
	}
	return unlike, nil
}
