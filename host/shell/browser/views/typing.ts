type Control = HTMLInputElement | HTMLTextAreaElement

/**
 * Notes the focus, the caret, and what was typed into controls that are bound to no input. Returns what puts them
 * back once a new build has drawn the view afresh.
 */
export function noteTyping(root: ShadowRoot): () => void {
  const notes = [...controlsIn(root)].map(([key, control]) => ({
    key,
    text: 'bound' in control.dataset || control.value === control.defaultValue ? undefined : control.value,
    caret: root.activeElement === control && ([control.selectionStart, control.selectionEnd] as const),
  }))
  const written = editablesIn(root).map((editable) => ({
    nodes: editable.textContent ? [...editable.childNodes].map((node) => node.cloneNode(true)) : [],
    focused: root.activeElement === editable,
  }))
  return () => {
    for (const [index, editable] of editablesIn(root).entries()) {
      const { nodes = [], focused } = written[index] ?? {}
      // One that the view has filled is the view's to keep.
      if (nodes.length === 0 || editable.hasChildNodes()) continue
      editable.append(...nodes)
      editable.dispatchEvent(new Event('input', { bubbles: true }))
      if (focused) getSelection()?.collapse(editable, nodes.length)
    }
    const controls = controlsIn(root)
    for (const { key, text, caret } of notes) {
      const control = controls.get(key)
      if (
        control &&
        text !== undefined &&
        control.value !== text &&
        !['file', 'checkbox', 'radio'].includes(control.type)
      ) {
        control.value = text
        control.dispatchEvent(new Event('input', { bubbles: true }))
      }
      if (caret) control?.focus()
      if (caret && caret[0] !== null && control?.selectionStart !== null) control?.setSelectionRange(...caret)
    }
  }
}

function editablesIn(root: ShadowRoot): HTMLElement[] {
  return [...root.querySelectorAll<HTMLElement>('[contenteditable]')].filter((each) => each.isContentEditable)
}

function controlsIn(root: ShadowRoot): Map<string, Control> {
  const controls = new Map<string, Control>()
  for (const control of root.querySelectorAll<Control>('input, textarea')) {
    let key = `${control.type} ${control.name || control.ariaLabel || control.placeholder}`
    while (controls.has(key)) key += '+'
    controls.set(key, control)
  }
  return controls
}
