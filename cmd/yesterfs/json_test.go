package main

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

func TestJSONNameHasOneType(t *testing.T) {
	types := map[string]string{}
	var describe func(reflect.Type) string
	describe = func(typ reflect.Type) string {
		switch kind := typ.Kind(); {
		case typ == reflect.TypeFor[time.Time]():
			return "time"
		case kind == reflect.Pointer:
			return describe(typ.Elem())
		case kind == reflect.Slice:
			return "list of " + describe(typ.Elem())
		case kind >= reflect.Int && kind <= reflect.Float64:
			return "number"
		case kind != reflect.Struct:
			return kind.String()
		}
		for field := range typ.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			got := describe(field.Type)
			if field.Anonymous || field.Type.Size() == 0 { // An empty struct only hides a field.
				continue
			}
			if before, seen := types[name]; seen && before != got {
				t.Errorf("%q is a %s in %s, and a %s elsewhere", name, got, typ.Name(), before)
			}
			types[name] = got
		}
		return typ.Name()
	}
	for _, document := range []reflect.Type{
		reflect.TypeFor[backupJSON](), reflect.TypeFor[changeJSON](), reflect.TypeFor[checkpointJSON](),
		reflect.TypeFor[eventJSON](), reflect.TypeFor[matchJSON](), reflect.TypeFor[pointDetailJSON](),
		reflect.TypeFor[pruneJSON](), reflect.TypeFor[repairJSON](), reflect.TypeFor[restoreJSON](),
		reflect.TypeFor[statusJSON](), reflect.TypeFor[verifyJSON](),
		reflect.TypeFor[spaceJSON](), reflect.TypeFor[importedJSON](), reflect.TypeFor[purgeJSON](),
	} {
		describe(document)
	}
}
