/**
 * Generated schemas take their types from the interfaces beside them, on trust. This rewrites `support.ts` so that the
 * compiler infers each type too, and fails where a schema can give a value that its interface does not allow.
 */
export const withCheckedTypes = (support: string): string =>
  support
    .replace("make: () => { readonly ast: AST }", "make: () => { readonly ast: AST; readonly Type: A }")
    .replace(/Schema\.Struct as unknown as .*/, "Schema.Struct")
